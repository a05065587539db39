/** The status page in a browser. FRAZIL_SCREENSHOTS names a folder to save pictures in. */
import { expect } from 'vitest';
import { eventually } from '../support/eventually.ts';

export const PHONE = { width: 375, height: 667 };

export async function viewPage(browser, url, viewport = { width: 1200, height: 800 }) {
  const page = await browser.newPage({ viewport });
  const [requests, errors] = [[], []];
  page.on('request', (request) => requests.push(request.url()));
  page.on('console', (message) => message.type() === 'error' && errors.push(message.text()));
  page.on('pageerror', (error) => errors.push(error.message));
  await page.goto(url);
  const text = (selector = 'body') => page.locator(selector).first().innerText();
  return {
    ...{ url, page, requests, errors, text },
    shows: (pattern, selector = 'body') =>
      eventually(async () => expect(await text(selector)).toMatch(pattern), 120_000, 500),
    hides: (pattern) =>
      eventually(async () => expect(await text()).not.toMatch(pattern), 120_000, 500),
    open: (name) => page.getByRole('link', { name }).first().click(),
    async picture(name, fullPage = true) {
      const folder = process.env.FRAZIL_SCREENSHOTS;
      if (folder) await page.screenshot({ path: `${folder}/${name}.png`, fullPage });
    },
  };
}
