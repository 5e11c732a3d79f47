"""One file a screen. Each draws itself anew from the latest `View`."""
