"""Results for people: the Result object, its folder, its figures, its page and the terminal."""
