from trials.admin import accounts, dictionary, people, projects

__all__ = ["accounts", "dictionary", "people", "projects"]
