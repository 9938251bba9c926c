"""The entry points that check a request and take an instance down the layers."""
