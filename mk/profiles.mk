# The assembler embeds the built-in profiles, so the compiler does not list them.
$(BUILD)/obj/src/topology/profiles.o: src/topology/profiles.yaml
