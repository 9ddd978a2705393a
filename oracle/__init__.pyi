from .cases.folder import CaseFolder as CaseFolder
from .compare.comparison import Comparison as Comparison
from .exchange.judge import Judge as Judge, Setup as Setup
from .metamorphic.checks import check_relations as check_relations
from .validator import (
    EngineValidator as EngineValidator,
    ValidationResult as ValidationResult,
    write_flow as write_flow,
)
