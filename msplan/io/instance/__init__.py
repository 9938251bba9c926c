"""Instances as folders, workbooks and data frames."""
