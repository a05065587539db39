/** What JavaScript does for this module. Each reader returns where it stopped, or `REFUSED`. */

/** Reads a member's name and colon, and also its value if the struct has no such member. */
export declare function readName(struct: i32, at: usize, end: usize, record: i32): usize;
/** The field that the last name was of, or 0. */
export declare function namedField(): usize;

export declare function readValue(field: i32, at: usize, end: usize, record: i32): usize;
/** Writes the last value, and returns where it ends; or `REFUSED`, if that is past the limit. */
export declare function copyValue(to: usize, limit: usize): usize;

export declare function takeLevels(column: i32, repetition: i32, definition: i32, count: i32): void;
export declare function takeValues(column: i32, start: usize, end: usize): void;

/** Makes JSON of a value, which lies inside `depth` objects and arrays. */
export declare function transcode(node: i32, at: usize, end: usize, depth: i32): usize;
/** As `copyValue`, for that JSON. */
export declare function copyJson(to: usize, limit: usize): usize;
