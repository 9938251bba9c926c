"""The engines that find plans and bounds, one module or folder each. `search/schedule.py` says which runs when."""
