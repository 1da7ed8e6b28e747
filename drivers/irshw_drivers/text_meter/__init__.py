"""Any meter that gives a level as text, such as a modem or a Wi-Fi chip."""
