"""All figures, and the HTML pages."""
