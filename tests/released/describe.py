"""Turns schemas, signatures, commands and JSON into the statements of a `Surface`."""

import dis
import enum
import inspect

# These come from `solve` and from each other. Their constructors take private types.
NOT_CONSTRUCTED = ("Model", "Book", "EtaRun")
DESK_REFERENCE = "#/components/schemas/Desk"


def describe_schema(surface, owner, schema, root, *, is_input):
    reference = schema.get("$ref")
    if reference == DESK_REFERENCE:  # described once, as the desk file
        surface.offer(owner, "a desk")
        return
    schema = _resolved(schema, root)
    # An answer that is never null any more breaks nobody.
    kinds = (
        [schema["type"]] if schema.get("type") and (is_input or schema["type"] != "null") else []
    )
    values = schema.get("enum", [schema["const"]] if "const" in schema else [])
    surface.offer(owner, *kinds, *(f"may be {value!r}" for value in values))
    inner = [(owner, each) for key in ("anyOf", "oneOf") for each in schema.get(key, ())]
    for key, suffix in (("items", "[]"), ("additionalProperties", ".*")):
        if isinstance(schema.get(key), dict):
            inner.append((owner + suffix, schema[key]))
    fields = schema.get("properties", {})
    # The members of a union are told apart by a constant, such as a curve's name.
    table = owner + "".join(
        f"({fields[tag]['const']})" for tag in ("curve", "status") if "const" in fields.get(tag, ())
    )
    inner += [(f"{table}.{name}", each) for name, each in fields.items()]
    if fields and is_input:
        surface.demand(table, schema.get("required", ()))
    for name, each in inner:
        describe_schema(surface, name, each, root, is_input=is_input)


def _resolved(schema, root):
    if "$ref" not in schema:
        return schema
    for part in schema["$ref"].split("/")[1:]:
        root = root[part]
    return root


def describe_routes(surface, document):
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            parameters = operation.get("parameters", ())
            body = operation.get("requestBody", {})
            required = [each["name"] for each in parameters if each.get("required")]
            surface.offer(route)
            surface.demand(route, required + ["a body"] * body.get("required", False))
            for each in parameters:
                owner = f"{route} {each['in']} {each['name']}"
                describe_schema(surface, owner, each["schema"], document, is_input=True)
            for content in body.get("content", {}).values():
                describe_schema(
                    surface, f"{route} body", content["schema"], document, is_input=True
                )
            for status, answer in operation["responses"].items():
                for media, content in answer.get("content", {"": {}}).items():
                    owner = f"{route} {status}" if status < "400" else "problem"
                    surface.offer(owner, media or "no body")
                    schema = content.get("schema", {})
                    describe_schema(surface, owner, schema, document, is_input=False)


def describe_signature(surface, owner, function):
    surface.offer(owner, "is awaited" if inspect.iscoroutinefunction(function) else "is called")
    required = []
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name == "self" or each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            continue
        if each.kind != each.KEYWORD_ONLY:
            surface.offer(owner, f"takes {each.name} at position {place}")
        if each.kind != each.POSITIONAL_ONLY:
            surface.offer(owner, f"takes {each.name} by name")
        if each.default is each.empty:
            required.append(each.name)
    surface.demand(owner, required)


def describe_class(surface, owner, cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("rfq_")]
    for base in cls.__mro__[1:]:
        is_exported = issubclass(base, Exception) or base.__module__ == "builtins"
        if is_exported and base is not object:
            surface.offer(owner, f"is a {base.__name__}")
    if hasattr(cls, "__required_keys__"):
        surface.demand(owner, cls.__required_keys__)
    elif cls.__name__ not in NOT_CONSTRUCTED and (
        not issubclass(cls, Exception) or inspect.isfunction(cls.__init__)
    ):
        describe_signature(surface, owner, cls)
    for name in {name for base in own for name in _attributes(base)}:
        member = getattr(cls, name, None)
        if inspect.isfunction(member) or inspect.ismethod(member):
            describe_signature(surface, f"{owner}.{name}", member)
        else:
            surface.offer(f"{owner}.{name}")


def _attributes(cls):
    names = {*vars(cls), *inspect.get_annotations(cls)} - {"model_config", "model_post_init"}
    if inspect.isfunction(constructor := vars(cls).get("__init__")):
        steps = dis.get_instructions(constructor)
        names |= {step.argval for step in steps if step.opname == "STORE_ATTR"}
    protocols = {"__enter__", "__aenter__", "__getitem__", "__iter__", "__len__"}
    return {name for name in names if not name.startswith("_") or name in protocols}


def describe_exports(surface, module):
    for name in module.__all__:
        value, owner = getattr(module, name), f"{module.__name__}.{name}"
        surface.offer(owner)
        if inspect.isclass(value):
            describe_class(surface, owner, value)
        elif inspect.isfunction(value):
            describe_signature(surface, owner, value)


def describe_command(surface, owner, command):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    required = [f"argument {place}" for place, each in enumerate(arguments) if each.required]
    surface.offer(owner)
    for place, each in enumerate(arguments):
        surface.offer(owner, f"takes {each.name} at position {place}")
        if each.nargs == -1:
            surface.offer(owner, f"takes several at position {place}")
    for each in command.params:
        if each.param_type_name != "option":
            continue
        traits = ["is a switch" if each.is_flag else "takes a value"]
        traits += ["may be repeated"] * each.multiple
        if isinstance(kind := each.type_descriptor.annotation, enum.EnumType):
            traits += [f"may be {choice.value}" for choice in kind]
        variables = [each.envvar] if isinstance(each.envvar, str) else each.envvar or ()
        traits += [f"reads {variable}" for variable in variables]
        for flag in (*each.opts, *each.secondary_opts):
            surface.offer(f"{owner} {flag}", *traits)
        required += each.opts[:1] * each.required
    surface.demand(owner, required)
    for name, each in getattr(command, "commands", {}).items():
        describe_command(surface, f"{owner} {name}", each)


def describe_json(surface, owner, value):
    surface.offer(owner)
    if isinstance(value, dict):
        for key, each in value.items():
            describe_json(surface, f"{owner}.{key}", each)
    elif isinstance(value, list):
        for each in value:
            if isinstance(each, dict | list):
                describe_json(surface, f"{owner}[]", each)
