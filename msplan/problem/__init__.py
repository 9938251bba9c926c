"""What is being decided: the tree, the data, the risk measure, and plans with their exact cost."""
