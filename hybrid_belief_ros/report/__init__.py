"""Results for people: scores against the truth, pictures and the HTML report."""
