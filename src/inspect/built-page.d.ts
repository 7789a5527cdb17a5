/** The files of the page, by name. scripts/build-page.mjs makes this module from the folder `page`. */
export declare const FILES: Readonly<Record<'index.html' | 'style.css' | 'main.js', string>>;
