.PHONY: demo

demo: all
	@$(BUILD)/reachctl demo
