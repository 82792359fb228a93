"""From certificates to files: an evaluation plan, then one small back end for each target."""
