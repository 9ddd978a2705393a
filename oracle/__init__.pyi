from .flows.writer import write_flow as write_flow
from .validator import EngineValidator as EngineValidator, ValidationResult as ValidationResult
