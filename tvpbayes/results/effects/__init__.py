"""Answers that are functions of drawn paths: derived quantities, counterfactuals and impacts."""
