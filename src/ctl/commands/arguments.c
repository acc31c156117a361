/* The command line. Options may stand anywhere, and are never abbreviated. */
#include "commands.h"

#include "reachd/base/suggest.h"

#include <assert.h>
#include <errno.h>
#include <fnmatch.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct parser {
    struct ctl *ctl;
    char **next; /* ends with NULL */
    struct error *error;
};

static const struct option_spec *find_in(const struct option_spec *options, const char *name)
{
    for (; options && options->name; options++) {
        if (strcmp(options->name, name) == 0)
            return options;
    }
    return NULL;
}

static const struct option_spec *find_option(const struct command *command, const char *name)
{
    return find_in(command ? command->options : NULL, name) ?: find_in(common_options, name);
}

static size_t add_names(const char **names, size_t count, const struct option_spec *options)
{
    for (; options && options->name; options++) {
        assert(count < MAX_OPTIONS);
        names[count++] = options->name;
    }
    return count;
}

static int refuse_option(const struct parser *parser, const char *name)
{
    const struct command *command = parser->ctl->command;
    const char *names[MAX_OPTIONS + 1] = {0};

    add_names(names, add_names(names, 0, common_options), command ? command->options : NULL);

    const char *nearest = suggest_word(name, names);
    if (nearest)
        return error_set(parser->error, EINVAL, "unknown option --%s; did you mean --%s?", name,
                         nearest);
    return error_set(parser->error, EINVAL, "unknown option --%s%s", name,
                     command ? "" : "; a command's options follow its name");
}

/* The text is kept byte for byte, since it may be a path. */
static void set_option(struct ctl *ctl, const char *name, const char *text)
{
    json_object_object_add(ctl->options, name, json_object_new_string(text));
}

static int take_option(struct parser *parser, const char *name, const char *attached)
{
    const struct option_spec *option = find_option(parser->ctl->command, name);

    if (!option)
        return refuse_option(parser, name);
    if (!option->value && attached)
        return error_set(parser->error, EINVAL, "--%s takes no value", name);
    if (option->value && !attached && (!*parser->next || strncmp(*parser->next, "--", 2) == 0))
        return error_set(parser->error, EINVAL, "--%s needs a value", name);
    set_option(parser->ctl, name, attached ? attached : option->value ? *parser->next++ : "");
    return 0;
}

/* Several letters may share one dash. A long option that lacks a dash is not taken for letters. */
static int take_letters(struct parser *parser, const char *word)
{
    const struct command *command = parser->ctl->command;

    if (find_option(command, word + 1))
        return error_set(parser->error, EINVAL, "unknown option %s; did you mean -%s?", word, word);
    for (const char *letter = word + 1; *letter; letter++) {
        const char *name = option_of_letter(*letter);

        if (!name || !find_option(command, name))
            return error_set(parser->error, EINVAL, "unknown option %s", word);
        set_option(parser->ctl, name, "");
    }
    return 0;
}

static int take_dashed(struct parser *parser, const char *word)
{
    if (word[1] != '-')
        return take_letters(parser, word);

    const char *equals = strchr(word, '=');
    char *name = xasprintf("%.*s", (int)strcspn(word + 2, "="), word + 2);
    int result = take_option(parser, name, equals ? equals + 1 : NULL);

    free(name);
    return result;
}

static void add_operand(struct ctl *ctl, char *word)
{
    ctl->operands = xreallocarray(ctl->operands, ctl->operand_count + 1, sizeof(*ctl->operands));
    ctl->operands[ctl->operand_count++] = word;
}

/* Adds an operand for each namespace of nsid:FIRST-LAST. */
static int take_nsid_range(struct ctl *ctl, const char *word, struct error *error)
{
    char *dash;
    uint64_t first = strtoull(strchr(word, ':') + 1, &dash, 10);
    uint64_t last = strtoull(dash + 1, NULL, 10);

    if (!ctl->operand_count)
        return error_set(error, EINVAL, "the source is one namespace, so it cannot be %s", word);
    if (last < first)
        return error_set(error, EINVAL, "%s ends before it begins", word);
    if (last - first >= COPY_MAX_DESTINATIONS)
        return error_set(error, EINVAL, "%s names more than %d namespaces", word,
                         COPY_MAX_DESTINATIONS);
    for (uint64_t i = 0; i <= last - first; i++) {
        char name[32];

        snprintf(name, sizeof(name), "nsid:%" PRIu64, first + i);

        json_object *kept = json_object_new_string(name);
        json_object_array_add(ctl->words, kept);
        add_operand(ctl, (char *)json_object_get_string(kept));
    }
    return 0;
}

static int take_operand(struct parser *parser, char *word)
{
    struct ctl *ctl = parser->ctl;

    if (ctl->command) {
        if (fnmatch("nsid:+([0-9])-+([0-9])", word, FNM_EXTMATCH | FNM_CASEFOLD) == 0)
            return take_nsid_range(ctl, word, parser->error);
        add_operand(ctl, word);
    } else if (strcmp(word, "help") == 0) {
        set_option(ctl, "help", "");
    } else {
        ctl->command = command_find(word, parser->error);
        return ctl->command ? 0 : -EINVAL;
    }
    return 0;
}

static int check_operands(const struct ctl *ctl, struct error *error)
{
    const struct command *command = ctl->command;

    if (!command)
        return error_set(error, EINVAL, "a command is needed");
    if (ctl->operand_count < command->min_operands)
        return error_set(error, EINVAL, "%s needs %s", command->name, command->operands);
    if (ctl->operand_count > command->max_operands)
        return error_set(error, EINVAL, "%s takes at most %zu operands, so \"%s\" is too many",
                         command->name, command->max_operands,
                         ctl->operands[command->max_operands]);
    return 0;
}

int ctl_parse(struct ctl *ctl, int argc, char **argv, struct error *error)
{
    struct parser parser = {.ctl = ctl, .next = argv + MIN(argc, 1), .error = error};
    const char *socket = getenv("REACHD_SOCKET");
    bool options_ended = false;

    ctl->options = json_object_new_object();
    ctl->words = json_object_new_array();
    /* Found first, so that a mistake further left is reported as JSON too. */
    for (int i = 1; i < argc && strcmp(argv[i], "--") != 0; i++)
        ctl->json |= strcmp(argv[i], "--json") == 0;

    while (*parser.next) {
        char *word = *parser.next++;
        int result = 0;

        if (options_ended || word[0] != '-' || !word[1])
            result = take_operand(&parser, word);
        else if (strcmp(word, "--") == 0)
            options_ended = true;
        else
            result = take_dashed(&parser, word);
        if (result < 0)
            return result;
    }
    ctl->socket = ctl_option(ctl, "socket") ?: socket && *socket ? socket : DEFAULT_SOCKET;
    if (ctl_option(ctl, "quiet") && ctl_option(ctl, "verbose"))
        return error_set(error, EINVAL, "--quiet and --verbose exclude each other");
    if (ctl_option(ctl, "standalone") && ctl_option(ctl, "detach"))
        return error_set(error, EINVAL, "--standalone and --detach exclude each other");
    if (ctl->json && ctl_option(ctl, "dot"))
        return error_set(error, EINVAL, "--dot and --json exclude each other");
    return ctl_option(ctl, "help") || ctl_option(ctl, "version") ? 0 : check_operands(ctl, error);
}
