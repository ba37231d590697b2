"""Builds the manual as a site, with the output and the plots that its examples give today."""
