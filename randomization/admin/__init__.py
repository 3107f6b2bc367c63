from randomization.admin import designs

__all__ = ["designs"]
