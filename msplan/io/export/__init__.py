"""The extensive form as MPS and LP files, in the dialects that all common solvers read alike."""
