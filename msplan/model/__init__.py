"""The model, stated once as a design, a service and a risk measure, and the linear program derived from them."""
