"""A run, stored or replayed, as one HTML page. `build.run_page` puts the parts together."""
