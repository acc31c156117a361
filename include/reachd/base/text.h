/* Text that came from users or devices, made safe to show. */
#pragma once

#include <stddef.h>

/*
 * Copies `text` into `out`, cut at a character to fit `size`. Control characters, direction
 * overrides and bytes that are not UTF-8 become \xNN. Returns `out`.
 */
char *text_escape(char *out, size_t size, const char *text);
