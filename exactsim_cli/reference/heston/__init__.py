"""References under Heston's model and Bates's, from the characteristic function of log x."""
