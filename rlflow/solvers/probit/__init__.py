"""Probit route choice by simulation, in which each traveller keeps one draw of the link costs."""
