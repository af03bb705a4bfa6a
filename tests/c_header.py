"""Reads the declarations of a malm.h, and asks the compiler for its layouts and constants."""

import re

from native import CC, new_folder, run


def type_and_name(declaration):
    kind, name = re.fullmatch(r"\s*(.*?[\s*])(\w+)\s*", declaration, re.DOTALL).groups()
    return " ".join(kind.replace("*", " *").split()), name


class Header:
    def __init__(self, path):
        self.path = path
        self.code = code = re.sub(r"/\*.*?\*/", "", path.read_text(), flags=re.DOTALL)
        # name: [(type, field)]
        self.structs = {
            name: [type_and_name(field) for field in body.split(";")[:-1]]
            for name, body in re.findall(r"typedef struct (\w+) {(.*?)}", code, re.DOTALL)
        }
        # name: (result's type, [argument's type])
        self.functions = {
            type_and_name(start)[1]: (
                type_and_name(start)[0],
                [] if arguments == "void" else [type_and_name(argument)[0] for argument in arguments.split(",")],
            )
            for start, arguments in re.findall(r"^(\w[\w *]*\bmalm_\w+)\((.*?)\);", code, re.MULTILINE | re.DOTALL)
        }
        self.callback = re.search(r"typedef (.*malm_function.*);", code)[1]

    def evaluate(self, expressions):
        source = new_folder() / "probe.c"
        prints = "".join(f'printf("%.17g ", (double)({expression}));\n' for expression in expressions)
        source.write_text(f'#include "{self.path}"\n#include <stdio.h>\nint main(void) {{\n{prints}}}\n')
        run(*CC, source, "-o", source.with_suffix(""))
        return dict(zip(expressions, map(float, run(source.with_suffix("")).stdout.split()), strict=True))

    def constants(self):
        return self.evaluate(sorted(set(re.findall(r"\bMALM_\w+", self.code)) - {"MALM_H"}))

    def layouts(self):
        """Returns each struct's offsets, followed by its size."""
        questions = {
            name: [*(f"offsetof({name}, {field})" for _, field in fields), f"sizeof({name})"]
            for name, fields in self.structs.items()
        }
        answers = self.evaluate([question for group in questions.values() for question in group])
        return {name: [int(answers[question]) for question in group] for name, group in questions.items()}
