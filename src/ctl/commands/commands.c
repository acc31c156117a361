#include "commands.h"

#include "../text/terminal.h"
#include "reachd/base/suggest.h"

#include <errno.h>
#include <string.h>

#define HELP_MARGIN "                           "

/* In the order of --help. */
static const struct command *const commands[] = {
    &copy_command,     //
    &clone_command,    //
    &compare_command,  //
    &explain_command,  //
    &list_command,     //
    &topology_command, //
    &jobs_command,     //
    &status_command,   //
    &wait_command,     //
    &pause_command,    //
    &resume_command,   //
    &cancel_command,   //
    &rate_command,     //
    &watch_command,    //
    &reload_command,   //
    &policy_command,   //
    &doctor_command,   //
    &verdicts_command, //
    &metrics_command,  //
    &bench_command,    //
    &demo_command,     //
};

const struct option_spec common_options[] = {
    {"socket", "PATH", "default: $REACHD_SOCKET, or " DEFAULT_SOCKET},
    {"json", NULL, "print one JSON object, also on failure"},
    {"quiet", NULL, "print no progress and no summary"},
    {"verbose", NULL, "print full names, and all about a job"},
    {"yes", NULL, "overwrite without asking"},
    {"help", NULL, "show this text"},
    {"version", NULL, "show the version"},
    {0},
};

static const struct {
    char letter;
    const char *option;
} letters[] = {
    {'h', "help"},    {'n', "dry-run"}, {'q', "quiet"},
    {'v', "verbose"}, {'V', "version"}, {'y', "yes"},
};

const char *option_of_letter(char letter)
{
    for (size_t i = 0; i < ARRAY_SIZE(letters); i++) {
        if (letters[i].letter == letter)
            return letters[i].option;
    }
    return NULL;
}

const struct command *command_find(const char *name, struct error *error)
{
    const char *names[ARRAY_SIZE(commands) + 1] = {0};

    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        if (strcmp(commands[i]->name, name) == 0)
            return commands[i];
        names[i] = commands[i]->name;
    }

    const char *nearest = suggest_word(name, names);
    error_format(error, EINVAL, "unknown command \"%s\"", name);
    if (nearest)
        error_format(error, EINVAL, "%s; did you mean \"%s\"?", error->message, nearest);
    return NULL;
}

static void print_entry(const char *prefix, const char *name, const char *rest, const char *help)
{
    int width = printf("  %s%s %s", prefix, name, rest ? rest : "");

    printf("%*s", MAX((int)strlen(HELP_MARGIN) - width, 1), "");
    print_wrapped(HELP_MARGIN, STYLE_PLAIN, help);
}

static void print_option(const struct option_spec *option)
{
    char short_form[8] = "";

    for (size_t i = 0; i < ARRAY_SIZE(letters); i++) {
        if (strcmp(letters[i].option, option->name) == 0)
            snprintf(short_form, sizeof(short_form), "(-%c)", letters[i].letter);
    }
    print_entry("--", option->name, option->value ?: short_form, option->help);
}

static void print_options(const struct option_spec *options)
{
    for (; options && options->name; options++)
        print_option(options);
}

static void print_overview(void)
{
    printf("Usage: reachctl [--socket PATH] COMMAND ... [--json]\n\n"
           "Copies between NVMe namespaces, inside the device where that is fast.\n\n");
    print_styled(stdout, STYLE_BOLD, "Commands:\n");
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
        print_entry("", commands[i]->name, commands[i]->operands, commands[i]->summary);
}

void command_print_help(const struct command *command)
{
    if (command) {
        printf("Usage: reachctl %s [OPTION]...%s%s\n\n%s.\n", command->name,
               command->operands ? " " : "", command->operands ? command->operands : "",
               command->summary);
        if (command->details)
            printf("\n%s", command->details);
    } else {
        print_overview();
    }
    print_styled(stdout, STYLE_BOLD, "\nOptions:\n");
    print_options(command ? command->options : NULL);
    print_options(common_options);
    if (!command)
        printf("\nSee \"reachctl COMMAND --help\" and reachctl(1).\n");
}
