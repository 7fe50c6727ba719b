"""JSON, CSV, JUnit and HTML reports."""
