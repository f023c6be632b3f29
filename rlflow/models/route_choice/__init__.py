"""Route choice by recursive logit: likelihood, prediction, sampling and assignment."""
