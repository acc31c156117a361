/* The word that someone probably meant. */
#pragma once

/* The nearest of `words`, which ends with NULL, ignoring case; NULL if none is near. */
const char *suggest_word(const char *typed, const char *const *words);
