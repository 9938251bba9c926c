"""The msplan command: arguments and printing only."""
