"""Restricted programs: the best plan with a few sites in one subtree planned anew, exactly, and all else as it is."""
