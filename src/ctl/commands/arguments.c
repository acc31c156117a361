/* The command line. Options may stand anywhere, and are never abbreviated. */
#include "commands.h"

#include "reachd/base/suggest.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct parser {
    struct ctl *ctl;
    char **next; /* ends with NULL */
    bool help, version;
    struct error *error;
};

static int option_index(const struct command *command, const char *name)
{
    for (int i = 0; command && command->options && command->options[i].name; i++) {
        assert(i < MAX_OPTIONS);
        if (strcmp(command->options[i].name, name) == 0)
            return i;
    }
    return -1;
}

const char *ctl_option(const struct ctl *ctl, const char *name)
{
    int index = option_index(ctl->command, name);

    return index < 0 ? NULL : ctl->values[index];
}

static int refuse_option(const struct parser *parser, const char *name)
{
    const struct command *command = parser->ctl->command;
    const char *names[MAX_OPTIONS + 5] = {"socket", "json", "help", "version"};
    size_t count = 4;

    for (size_t i = 0; command && command->options && command->options[i].name; i++)
        names[count++] = command->options[i].name;

    const char *nearest = suggest_word(name, names);
    if (nearest)
        return error_set(parser->error, EINVAL, "unknown option --%s; did you mean --%s?", name,
                         nearest);
    return error_set(parser->error, EINVAL, "unknown option --%s%s", name,
                     command ? "" : "; a command's options follow its name");
}

static int take_value(struct parser *parser, const char *name, const char *attached,
                      const char **out)
{
    if (!attached && (!*parser->next || strncmp(*parser->next, "--", 2) == 0))
        return error_set(parser->error, EINVAL, "--%s needs a value", name);
    *out = attached ? attached : *parser->next++;
    return 0;
}

static int take_option(struct parser *parser, const char *name, const char *attached)
{
    struct ctl *ctl = parser->ctl;
    int index = option_index(ctl->command, name);

    if (strcmp(name, "socket") == 0)
        return take_value(parser, name, attached, &ctl->socket);
    if (index >= 0 && ctl->command->options[index].value)
        return take_value(parser, name, attached, &ctl->values[index]);

    if (index >= 0)
        ctl->values[index] = "";
    else if (strcmp(name, "help") == 0)
        parser->help = true;
    else if (strcmp(name, "version") == 0)
        parser->version = true;
    else if (strcmp(name, "json") != 0)
        return refuse_option(parser, name);
    return attached ? error_set(parser->error, EINVAL, "--%s takes no value", name) : 0;
}

static int take_dashed(struct parser *parser, const char *word)
{
    if (strcmp(word, "-h") == 0)
        return take_option(parser, "help", NULL);
    if (word[1] != '-')
        return error_set(parser->error, EINVAL, "unknown option %s", word);

    const char *equals = strchr(word, '=');
    char *name = xasprintf("%.*s", (int)strcspn(word + 2, "="), word + 2);
    int result = take_option(parser, name, equals ? equals + 1 : NULL);

    free(name);
    return result;
}

static int take_operand(struct parser *parser, char *word)
{
    struct ctl *ctl = parser->ctl;

    if (ctl->command) {
        ctl->operands[ctl->operand_count++] = word;
    } else if (strcmp(word, "help") == 0) {
        parser->help = true;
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

int ctl_parse(struct ctl *ctl, int argc, char **argv, bool *help, bool *version,
              struct error *error)
{
    struct parser parser = {.ctl = ctl, .next = argv + MIN(argc, 1), .error = error};
    const char *socket = getenv("REACHD_SOCKET");
    bool options_ended = false;

    ctl->socket = socket && *socket ? socket : DEFAULT_SOCKET;
    ctl->operands = xcalloc((size_t)argc + 1, sizeof(*ctl->operands));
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
    *help = parser.help;
    *version = parser.version;
    if (ctl->json && ctl_option(ctl, "dot"))
        return error_set(error, EINVAL, "--dot and --json exclude each other");
    return parser.help || parser.version ? 0 : check_operands(ctl, error);
}
