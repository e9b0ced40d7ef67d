against_bytecode = None
