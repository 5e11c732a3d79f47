"""The application: configuration, the loop, alarms, the store and the command line."""
