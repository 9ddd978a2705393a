from .validator import (
    EngineValidator as EngineValidator,
    ValidationResult as ValidationResult,
    write_flow as write_flow,
)
