//go:build cgo

#include "host.h"

#include <stdlib.h>
#include <string.h>

#include "layout.h"

#ifdef _WIN32
#include <windows.h>
#else
#include <dlfcn.h>
#endif

/* Libraries compare this with the dates on which services were added. All that this host offers existed by then. */
#define INTERFACE_DATE 20160307L

typedef struct library {
    ampl_exports exports; /* first, so that a service finds its library */
    amplfunc_entry *entries;
} library;

typedef union temporary {
    union temporary *next;
    long double alignment;
} temporary;

static void add_function(const char *name, ampl_function function, int type, int arguments, void *info, ampl_exports *exports) {
    if (type & AMPL_NOT_REAL_VALUED) return;
    library *owner = (library *)exports;
    amplfunc_entry *entry = malloc(sizeof *entry + strlen(name) + 1);
    if (!entry) return;
    *entry = (amplfunc_entry){owner->entries, strcpy((char *)(entry + 1), name), arguments, type & AMPL_TAKES_STRINGS,
                              (ampl_service)function, info, exports};
    owner->entries = entry;
}

static void *temporary_memory(void *temporaries, size_t bytes) {
    temporary **first = temporaries, *block = malloc(sizeof *block + bytes);
    if (!block) return NULL;
    block->next = *first, *first = block;
    return block + 1;
}

static void *lasting_memory(char *key, size_t bytes) {
    (void)key;
    return malloc(bytes);
}

/* The libraries stay loaded, so there is no moment at which they would have to tidy up. */
static void keep_loaded(ampl_exports *exports, void (*tidy)(void *), void *data) { (void)exports, (void)tidy, (void)data; }

/* Tables and random functions are for AMPL itself, and never reach a solver's file. */
static void skip_table(ampl_service read, ampl_service write, char *info, int flags, void *data) {
    (void)read, (void)write, (void)info, (void)flags, (void)data;
}

static void skip_random(const char *name, ampl_function function, ampl_function inverse, int type, int arguments, void *info,
                        ampl_exports *exports) {
    (void)name, (void)function, (void)inverse, (void)type, (void)arguments, (void)info, (void)exports;
}

static void seed_once(ampl_exports *exports, void (*seed)(void *, unsigned long), void *data) {
    (void)exports;
    seed(data, 1);
}

/* qsort_r is not portable, and calls take turns. */
static int (*current_order)(const void *, const void *, void *);
static void *current_data;

static int compare(const void *a, const void *b) { return current_order(a, b, current_data); }

static void sort(void *items, size_t count, size_t size, int (*order)(const void *, const void *, void *), void *data) {
    current_order = order, current_data = data;
    qsort(items, count, size, compare);
}

/* tmpnam and tempnam cannot be used safely, and may fail. */
static char *no_name(void) { return NULL; }

/* The interface includes sprintf, which macOS warns of. */
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

#define SERVICE(name) (ampl_service)name

static ampl_exports services(void) {
    return (ampl_exports){
        .errors = stderr, .input = stdin, .output = stdout, .date = INTERFACE_DATE,
        .add_function = add_function, .lasting_memory = lasting_memory, .temporary_memory = temporary_memory,
        .at_exit = keep_loaded, .at_reset = keep_loaded, .add_table_handler = skip_table, .add_random = skip_random,
        .add_seeding = seed_once, .sort = sort, .environment = getenv,
        .printing = {SERVICE(fprintf), SERVICE(printf), SERVICE(sprintf), SERVICE(vfprintf), SERVICE(vsprintf), SERVICE(strtod)},
        .bounded_printing = {SERVICE(snprintf), SERVICE(vsnprintf)},
        .files = {SERVICE(clearerr), SERVICE(fclose), SERVICE(fdopen), SERVICE(feof), SERVICE(ferror), SERVICE(fflush),
                  SERVICE(fgetc), SERVICE(fgets), SERVICE(fileno), SERVICE(fopen), SERVICE(fputc), SERVICE(fputs),
                  SERVICE(fread), SERVICE(freopen), SERVICE(fscanf), SERVICE(fseek), SERVICE(ftell), SERVICE(fwrite),
                  SERVICE(pclose), SERVICE(perror), SERVICE(popen), SERVICE(puts), SERVICE(rewind), SERVICE(scanf),
                  SERVICE(setbuf), SERVICE(setvbuf), SERVICE(sscanf), SERVICE(no_name), SERVICE(tmpfile), SERVICE(no_name),
                  SERVICE(ungetc)},
    };
}

const char *amplfunc_environment(void) { return getenv("AMPLFUNC"); }

typedef void (*ampl_entrance)(ampl_exports *);

static const char no_entrance[] = "it has no function funcadd_ASL";

#ifdef _WIN32
static ampl_entrance find_entrance(const char *path, char *reason) {
    enum { LONGEST = 4096 };
    wchar_t wide[LONGEST], full[LONGEST];
    HMODULE handle = NULL;
    if (MultiByteToWideChar(CP_UTF8, 0, path, -1, wide, LONGEST)) {
        DWORD length = GetFullPathNameW(wide, LONGEST, full, NULL);
        /* The flag lets it find the libraries that lie beside it. */
        if (length > 0 && length < LONGEST) handle = LoadLibraryExW(full, NULL, LOAD_WITH_ALTERED_SEARCH_PATH);
    }
    if (!handle) {
        snprintf(reason, AMPLFUNC_MESSAGE, "Windows reports error %lu", (unsigned long)GetLastError());
        return NULL;
    }
    strcpy(reason, no_entrance);
    return (ampl_entrance)(ampl_service)GetProcAddress(handle, "funcadd_ASL");
}
#else
static ampl_entrance find_entrance(const char *path, char *reason) {
    /* A bare name means a file in the current folder, where dlopen would not look. */
    char *local = strchr(path, '/') ? NULL : realpath(path, NULL);
    void *handle = dlopen(local ? local : path, RTLD_NOW | RTLD_LOCAL);
    free(local);
    if (!handle) {
        snprintf(reason, AMPLFUNC_MESSAGE, "%s", dlerror());
        return NULL;
    }
    strcpy(reason, no_entrance);
    return (ampl_entrance)dlsym(handle, "funcadd_ASL");
}
#endif

int amplfunc_load(const char *path, amplfunc_entry **first, char *reason) {
    ampl_entrance enter = find_entrance(path, reason);
    if (!enter) return 0;
    library *loaded = malloc(sizeof *loaded);
    if (!loaded) {
        strcpy(reason, "out of memory");
        return 0;
    }
    *loaded = (library){services(), NULL};
    enter(&loaded->exports);
    *first = loaded->entries;
    return 1;
}

amplfunc_call *amplfunc_new_call(const amplfunc_entry *entry, int arguments) {
    size_t count = (size_t)arguments;
    amplfunc_call *call = calloc(1, sizeof *call + count * (sizeof(double) + sizeof(char *) + sizeof(int) + 1));
    if (!call) return NULL;
    call->entry = entry;
    call->copy = (double *)(call + 1);
    call->strings = (char **)(call->copy + count);
    call->positions = (int *)(call->strings + count);
    call->constant = (char *)(call->positions + count);
    return call;
}

void amplfunc_add_real(amplfunc_call *call, int constant) {
    call->positions[call->reals + call->texts] = call->reals;
    call->constant[call->reals++] = (char)constant;
}

void amplfunc_add_text(amplfunc_call *call, char *text) {
    call->positions[call->reals + call->texts] = -1 - call->texts;
    call->strings[call->texts++] = text;
}

void amplfunc_free_call(amplfunc_call *call) {
    for (int k = 0; k < call->texts; k++) free(call->strings[k]);
    free(call);
}

double amplfunc_evaluate(amplfunc_call *call, const double *reals, double *gradient, double *hessian) {
    temporary *temporaries = NULL;
    /* Some functions change their arguments. */
    if (call->reals) memcpy(call->copy, reals, (size_t)call->reals * sizeof *reals);
    ampl_arguments arguments = {
        .count = call->reals + call->texts, .real_count = call->reals, .positions = call->positions, .reals = call->copy,
        .strings = (const char **)call->strings, .gradient = gradient, .hessian = hessian, .constant = call->constant,
        .info = call->entry->info, .exports = call->entry->exports, .temporaries = &temporaries};
    double value = ((ampl_function)call->entry->address)(&arguments);
    const char *error = arguments.error;
    int order = !error ? 0 : *error == '\'' ? 1 : *error == '"' ? 2 : 0;
    call->failed = error && order <= (gradient != NULL) + (hessian != NULL);
    if (call->failed) snprintf(call->message, sizeof call->message, "%s", error + (order > 0));
    while (temporaries) {
        temporary *next = temporaries->next;
        free(temporaries);
        temporaries = next;
    }
    return value;
}
