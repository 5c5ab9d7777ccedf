"""Pictures of fields on surfaces, made with no display and no GPU."""
