"""What is shown of results: JSON, CSV, JUnit and HTML reports, and comparisons of methods."""
