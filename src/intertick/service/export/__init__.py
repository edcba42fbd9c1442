"""`intertick state export`: the state of a group as a file, from which another group goes on."""
