quick: []
rows: {}
