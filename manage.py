#!/usr/bin/env python
from trials.cli import main

if __name__ == "__main__":
    main()
