"""Methods: their schema, the presets and YAML files."""
