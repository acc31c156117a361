/* The sysfs attribute NAME/ATTRIBUTE, relative to `directory` as in openat(). These block. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

/* Its first line, or empty if it cannot be read. Returns `out`. */
char *attribute_text(int directory, const char *name, const char *attribute, char *out,
                     size_t size);
/* 0 if it cannot be read. */
uint64_t attribute_number(int directory, const char *name, const char *attribute);
/* 0 if there is none, as for the hidden disk of one path of a multipath namespace. */
dev_t attribute_device(int directory, const char *name, const char *attribute);
