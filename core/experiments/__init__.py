"""The experiments of the paper's numerical section, behind `beamee figures`."""
