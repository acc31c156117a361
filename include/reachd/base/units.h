/*
 * Quantities as people type and read them. Parsers ignore surrounding blanks and letter case, do
 * exact arithmetic, and fail with -EINVAL and a message that quotes the text.
 */
#pragma once

#include "reachd/base/error.h"

#include <stdbool.h>

/*
 * Bytes, below 2^63: 4096 or 0x1000; 4k, 1.5G and 1MiB are binary, as in dd; "10 MB" is decimal.
 * A fraction must come to whole bytes.
 */
int size_parse(const char *text, uint64_t *out, struct error *error);

/*
 * Bytes a second: a size with or without "/s", or bits as in 1Gb/s, 1Gbit/s and 1Gbps. The words
 * "unlimited" and "none" give 0; a rate of zero is refused, since it could mean either extreme.
 */
int rate_parse(const char *text, uint64_t *out, struct error *error);

/* Seconds: 1.5, 250us, 20ms, 30s, 5min, 2h, 1d. */
int duration_parse(const char *text, double *out, struct error *error);

/* A whole number up to `max`: 2, 0x2 or 02h. A leading zero does not mean octal. */
int number_parse(const char *text, uint64_t max, uint64_t *out, struct error *error);

/* true, yes, on, y or 1; false, no, off, n or 0. */
int boolean_parse(const char *text, bool *out, struct error *error);

/* Returned by value, so that `size_text(n).text` can be an argument of printf(). */
struct quantity_text {
    char text[32];
};

/* Rounded for reading: "512 B", "1.5 GiB"; "200 MiB/s"; "250 ms", "4.2 s", "3 min 20 s". */
struct quantity_text size_text(uint64_t bytes);
struct quantity_text rate_text(uint64_t bytes_per_second);
struct quantity_text duration_text(double seconds);
