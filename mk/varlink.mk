# The assembler embeds the interface definitions, so the compiler does not list them.
$(BUILD)/obj/src/control/introspection.o: $(wildcard src/control/*.varlink)
