//! The OpenAPI 3.1 document, made from the routes and the wire types.

use std::sync::LazyLock;

use schemars::generate::SchemaSettings;
use schemars::{Schema, SchemaGenerator};
use serde_json::{Map, Value, json};

use super::forward_auth;
use super::routes::{Describe, FORWARD_AUTH_GROUPS, ROUTES, Route};
use super::wire::{ErrorBody, OPEN_METRICS_TEXT, PROMETHEUS_TEXT};

pub static DOCUMENT: LazyLock<Value> = LazyLock::new(document);

/// A status with which any route may fail.
struct Failure {
    status: &'static str,
    description: &'static str,
}

const FAILURES: &[Failure] = &[
    Failure { status: "400", description: "The request is malformed" },
    Failure { status: "403", description: "The policy does not let the caller ask this" },
    Failure { status: "404", description: "The role is unknown" },
    Failure { status: "408", description: "The body did not arrive in time" },
    Failure { status: "413", description: "The body or the batch is too large" },
    Failure { status: "503", description: "The daemon is overloaded, or its policy is too stale" },
];

fn document() -> Value {
    let mut settings = SchemaSettings::draft2020_12();
    settings.definitions_path = "/components/schemas".into();
    // A type is described as it is read in a request, and as it is written in an answer.
    let mut taken = settings.clone().for_deserialize().into_generator();
    let mut given = settings.for_serialize().into_generator();

    let mut paths = Map::new();
    for route in ROUTES {
        if route.is_for_proxies() {
            paths.insert(route.path.into(), for_proxies(route));
            continue;
        }
        let operation = operation(route, &mut taken, &mut given);
        paths.insert(route.path.into(), json!({route.method.to_lowercase(): operation}));
    }
    let mut schemas = taken.take_definitions(true);
    schemas.extend(given.take_definitions(true));
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "rbacd",
            "version": env!("CARGO_PKG_VERSION"),
            "description": "Served over a Unix socket. Callers are known by their peer credentials.",
        },
        "paths": paths,
        "components": {"schemas": schemas},
    })
}

fn operation(route: &Route, taken: &mut SchemaGenerator, given: &mut SchemaGenerator) -> Value {
    let mut operation = json!({
        "operationId": route.name,
        "summary": route.summary,
        "responses": responses(route, given),
    });
    let Some(describe) = route.takes else { return operation };
    if route.method == "GET" {
        operation["parameters"] = parameters(describe);
    } else {
        let content = json_content(&describe(taken));
        operation["requestBody"] = json!({"required": true, "content": content});
    }
    operation
}

fn responses(route: &Route, given: &mut SchemaGenerator) -> Value {
    let answer = match route.gives {
        Some(describe) => json_content(&describe(given)),
        None => {
            let text = json!({"schema": {"type": "string"}});
            json!({OPEN_METRICS_TEXT: text, PROMETHEUS_TEXT: text})
        }
    };
    let mut responses = json!({"200": {"description": "The answer", "content": answer}});
    let error = json_content(&given.subschema_for::<ErrorBody>());
    for failure in FAILURES {
        responses[failure.status] = json!({"description": failure.description, "content": error});
    }
    if route.name == "reload" {
        responses["422"] = json!({"description": "The directory was rejected", "content": answer});
    }
    responses
}

/// OpenAPI has no way to say "any method", so each that it knows is listed.
fn for_proxies(route: &Route) -> Value {
    const METHODS: [&str; 8] =
        ["Get", "Head", "Options", "Post", "Put", "Patch", "Delete", "Trace"];
    let parameter = |place: &str, name: &str, pattern: &str, description: &str| {
        let schema = json!({"type": "string", "pattern": pattern});
        let required = name != forward_auth::GROUPS;
        json!({"in": place, "name": name, "required": required, "schema": schema, "description": description})
    };
    let mut parameters = vec![
        parameter(
            "path",
            "app",
            "^[A-Za-z0-9._-]+$",
            "The application. Whatever follows it is ignored",
        ),
        parameter("header", forward_auth::PRINCIPAL, ".", "Whom the proxy has authenticated"),
        parameter("header", forward_auth::METHOD, "^[A-Z-]+$", "The client's method"),
        parameter(
            "header",
            forward_auth::URI,
            "^/",
            "The client's path and query, as it sent them",
        ),
    ];
    if route.name == FORWARD_AUTH_GROUPS {
        parameters.push(parameter(
            "header",
            forward_auth::GROUPS,
            ".*",
            "Further groups, between commas",
        ));
    }
    let mut operations = json!({"parameters": parameters});
    for method in METHODS {
        operations[method.to_lowercase()] = json!({
            "operationId": format!("{}{method}", route.name),
            "summary": route.summary,
            "responses": {
                "200": {"description": "Allowed"},
                "403": {"description": "Refused, or a bad request"},
                "503": {"description": "The daemon is overloaded, or its policy is too stale"},
            },
        });
    }
    operations
}

fn json_content(schema: &Schema) -> Value {
    json!({"application/json": {"schema": schema}})
}

/// One parameter for each field of a query.
fn parameters(describe: Describe) -> Value {
    let mut settings = SchemaSettings::draft2020_12();
    settings.inline_subschemas = true;
    let query = describe(&mut settings.into_generator());
    let Some(Value::Object(fields)) = query.get("properties") else { return json!([]) };

    let mut parameters = Vec::new();
    for (name, field) in fields {
        // An optional field's type is that or null, and a query has no null.
        let mut schema = field.clone();
        schema["type"] = field["type"][0].clone();
        parameters.push(json!({
            "name": name,
            "in": "query",
            "description": field["description"],
            "schema": schema,
        }));
    }
    Value::Array(parameters)
}
