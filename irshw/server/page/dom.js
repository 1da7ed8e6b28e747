/** Text from users and devices reaches the page only through these, and so only as text. */

/** @param {string} id */
export const $ = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));

/** Leaves unchanged text alone, so that it can be selected. @param {string} id @param {string} text */
export function write(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

/** @param {string} tag @param {string} className @param {(Node | string)[]} children */
export function make(tag, className, ...children) {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...children);
  return element;
}

/** @param {number} value */
export const decibels = (value, digits = 1) => value.toFixed(digits).replace("-", "−");

/** @param {number} value @param {number} digits */
export const signed = (value, digits) => (value < 0 ? "" : "+") + decibels(value, digits);

/** @param {string} text */
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @param {string} cause */
export const sentence = (cause) => `${capital(cause).replace(/\.$/, "")}.`;
