"""Works out by experiment which conventions an engine follows."""
