/* Words as people type them. */
#pragma once

/* The nearest of `words`, which ends with NULL, ignoring case; NULL if none is near. */
const char *suggest_word(const char *typed, const char *const *words);

/* Keys and fixed words are the same whatever their case, and with "-", "_" or " " between parts. */
int word_compare(const char *a, const char *b);
