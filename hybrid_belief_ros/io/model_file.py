read_model=None
