"""The steps that several methods share: relax, improve, and branch."""
