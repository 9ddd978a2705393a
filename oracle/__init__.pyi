from .validator import EngineValidator as EngineValidator, ValidationResult as ValidationResult
