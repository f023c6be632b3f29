"""What a fit returns and can be asked, where methods and baselines share it."""
